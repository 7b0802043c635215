"""General hardware parts, not specific to OTFS: pipelines, arithmetic, memories and buffers."""
