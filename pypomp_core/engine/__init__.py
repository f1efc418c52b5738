"""Moving particles through time: the time loop, the filter step and the simulator."""
