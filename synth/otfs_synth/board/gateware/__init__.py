"""The logic around the cores on a board: UART, packet link, command executor and self-test."""
