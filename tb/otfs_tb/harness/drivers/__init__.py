"""The cocotb modules. They run inside a simulator, on the test vectors in `job.json`."""
