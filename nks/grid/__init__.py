"""From a whole network to the subnetwork that one rank solves."""
