"""The maps behind the projections: functions of a key and a shape, on checked rows."""
