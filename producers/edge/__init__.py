"""The producer of one cell: `dynostream produce`, and the test control that goes through it.

devices -> a thread each (polling) -> session -> spool -> forwarding -> Kafka
                  `dynostream test` -> spool ---^
"""
