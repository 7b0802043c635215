"""Write a core's files: its Verilog, C header, datasheet and instantiation example."""
