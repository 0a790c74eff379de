"""The nipype graphs; wiring only."""
