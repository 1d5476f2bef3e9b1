"""The page on the gateway, its API, and the report of a backtest."""
