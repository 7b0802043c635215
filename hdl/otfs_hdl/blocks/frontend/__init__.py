"""The radio's front end: from labels to converter samples, and from samples to stored frames.

After the matched filter, symbols come `SYMBOL_CLOCKS` apart or more. All that is decided then hangs
on the count of symbols and never on the clock, so the pace of the samples changes no word.
"""
