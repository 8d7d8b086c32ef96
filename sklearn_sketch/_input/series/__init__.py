"""Sets of series: lists, arrays with channels, and long frames."""
