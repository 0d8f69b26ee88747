"""The standards' procedures, as pure plans and evaluations."""
