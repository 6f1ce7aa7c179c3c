"""What is believed: options, parameters, links, the observed history and the simulator."""
