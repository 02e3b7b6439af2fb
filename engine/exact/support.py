"""The features that the Markov chain handles."""

from __future__ import annotations

from sojourn.engine.network.features import BASE_STOCKS, PLAIN_FLOW, Support, names

EXACT = Support(
    PLAIN_FLOW
    | BASE_STOCKS
    | names("arrivals.batch fork_join fork_join.fork junction.carriers cards time_step")
    | names("stock.lead_time stock.supplier stock.customers")
    | names("server.shared server.help server.signals threshold rationed_demand")
)
