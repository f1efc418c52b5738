"""C snippets, translated to JAX.

`preprocessor` and `syntax` read the text. `machine`, `expressions`, `statements`, `loops` and
`library` then run it on symbols: what is known in advance, such as pointers and most indices,
is worked out, both arms of any other branch are followed, and what remains is a `graph` of
plain values. `emit` prints that graph as a Python function. A long graph is not run from that
text: `batches` sorts its operations, and `arrays` makes one array operation of each batch.
"""
