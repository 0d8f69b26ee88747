"""Procedures that a lab writes as sentences. docs/written-procedures.md describes the language.

words, amounts, expressions, sentences, profile_tables, parser   text to a `program`
parameters, figures, sequence                                    the program's steps with their numbers, one at a time
plan                                                             those steps for a rig
recorded_step, adherence, alignment, step_checks, following      those steps in a recording
evaluation, sensitivity                                          results, verdict and uncertainty
compiling                                                        all of it as a `Procedure`
"""
