"""The colour of each status word. The word is always shown beside it."""

_WORDS = {
    "good": "pass met issued valid delivered ok",
    "bad": "fail violated tripped failed withdrawn overdue blocked alarm",
    "warn": "invalid unverified paused waiting in-review due stale",
    "busy": "running queued importing measured",
}
COLOURS = {word: colour for colour, words in _WORDS.items() for word in words.split()}
