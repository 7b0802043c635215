"""The test harness: stage benches, cocotb drivers, simulators, and the compiled C++ loop."""
