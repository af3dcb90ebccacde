"""What is built on solves: outages, restoration, sensitivities and studies."""
