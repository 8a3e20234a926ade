"""One module per rule of the workflow. Its `run` reads stores and writes one, and imports only what it uses.

    snapshot → reference → cholesky → partition → solve → ensemble → tables, figures, orbitals → report

`mlcc single` and `calculate` call the same functions, through `chain`. A stage that does not converge
records why in its store, and so does each stage that reads such a store.
"""

# Raise this with any change that alters a stored number: it enters the name of every store but a snapshot.
NUMERICS_VERSION = 4
