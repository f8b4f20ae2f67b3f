"""What each command does with files and folders, between the command line above and the stream of frames below.

`restore/` runs a restoration in chunks, resumes it, and writes its sidecar. `tools/` holds the other commands, and
`report/` the HTML pages. `footage.py` makes the plan for a file.
"""
