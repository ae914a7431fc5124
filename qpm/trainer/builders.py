"""How each ansatz makes its circuits."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LoaderBuilder:
    """What other packages may ask of an ansatz."""

    name: str
    trained: bool = True
    indexed: bool = False
    most_qubits: int = 20


EXACT = LoaderBuilder("exact", trained=False, indexed=True, most_qubits=24)
BUILDERS = {
    builder.name: builder
    for builder in (
        LoaderBuilder("indexed", indexed=True),
        LoaderBuilder("free"),
        LoaderBuilder("layered"),
        EXACT,
    )
}
