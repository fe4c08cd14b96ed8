"""Jobs, studies and problems whose gauges lie on a river network."""
