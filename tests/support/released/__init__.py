"""What each release promised: its interface, and one stored file of each kind.

`python -m support.released`, run in tests/, records them in a folder named for the version. Once
that version is released, its folder never changes.
"""
