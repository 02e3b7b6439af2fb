"""The part of the event loop for people, vehicles, orders of work, routing rules and patience.

What they mean is told by `network.shared`, by `Store` and `Discipline` in `network.primitives`, and by
`network.flat_net.Decision`. Their records are kept apart (`records`, `layout`), and the loop comes here only through
the four functions of `hooks`, so a model without any of them neither runs nor compiles this package.

| Module       | Job                                                                                  |
|--------------|--------------------------------------------------------------------------------------|
| `hooks`      | What the loop calls, and the order in which the rules act within an instant          |
| `queues`     | Stores that a unit can leave from anywhere: to be served out of turn, or to give up  |
| `stations`   | Which unit a server takes, when it asks for a person, and whose work it interrupts   |
| `machines`   | The steps of a unit in a machine that needs people or can be interrupted             |
| `teams`      | Which request gets which person                                                      |
| `assignment` | The weighted assignment of people to machines                                        |
| `vehicles`   | Which transport gets which vehicle, and the steps of a trip                          |
| `ways`       | Splits that route by the state of their ways                                         |
| `reading`    | The measurements                                                                     |
"""
