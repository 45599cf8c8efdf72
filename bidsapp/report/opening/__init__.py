"""The first screen of a page: its leading findings, in pictures.

`subject` and `group` choose what to show, and hand plain arrays to `cards`. Each card's title is
its answer. One task and contrast leads: the one in which most kinds of test found something.
"""
