"""A battery of 100 Ah, so that IN is 20 A and an hour of discharge is 20 % of CN."""

from tests.procedures.builders import checks_with


def evaluated(procedure, builder, *, labelled=False, without=(), **settings):
    parameters = procedure.parameters.parse({"nominal_capacity_ah": 100, "cells": builder.cells, **settings})
    return procedure.evaluate(builder.build(labelled=labelled, without=without), parameters)


def five_hour_cycle(builder, capacity_ah, *, role="capacity", rest_h=2, amps=20, rest_c=None, **discharge):
    builder.charge(10, hours=12, period_s=900).rest(hours=rest_h, probe_c=rest_c, period_s=900)
    return builder.discharge(amps, hours=capacity_ah / 20, **{"volts": (2.05, 1.7), "role": role, **discharge})


def assert_invalid(evaluation, clause, words):
    """That check is violated, and no other."""
    ((found_clause, text),) = checks_with(evaluation, "violated")
    assert (evaluation.verdict, found_clause) == ("invalid", clause)
    assert words in text
