"""What goes with a core's Verilog. All of it comes from the core's `Interface`."""
