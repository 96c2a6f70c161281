"""An import-linter contract: from outside a folder, only its ``__init__`` may be imported."""

from importlinter import Contract, ContractCheck, output


class Doors(Contract):
    def check(self, graph, verbose):
        trespasses = [
            f"{importer} -> {imported}"
            for importer in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if not f"{importer}.".startswith(imported.rpartition(".")[0] + ".") and "." in imported
        ]
        return ContractCheck(kept=not trespasses, metadata={"trespasses": trespasses})

    def render_broken_contract(self, check):
        for trespass in check.metadata["trespasses"]:
            output.print_error(trespass)
