"""The golden model of the stages that cores share: integer NumPy, one function a stage."""
