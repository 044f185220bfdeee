"""The tests. A method is a statistic, and a reference law to compare it with; `methods` lists the pairs."""
