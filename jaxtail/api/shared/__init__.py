"""What the analyses share: preparing a fit, running it and opening a saved one."""
