"""Queues that do not just serve every unit in its turn.

| Rule | Its node solver | The mathematics |
|---|---|---|
| Priorities, last come, random order | `order_solver` | `priorities`, `reordering`, `busy_period` |
| Patience and balking | `pool_solver` | `giving_up`, from `birth_death`, `offered_wait` or `counting` |
| One queue before unlike machines | `pool_solver` | `fastest_first` |
| The shortest queue | `shortest_queue_solver` | `shortest_queue` |

The last three tie several elements together. `groups` finds those and gives the first of them a solver that answers
for the stations too. The shares of their links are a guess until then, which `true_shares` and `returns` make up for.
"""
