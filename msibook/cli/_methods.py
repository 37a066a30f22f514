"""The methods of the command. Each is a your-data notebook, which declares its own options."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    name: str
    purpose: str
    files: str
    example: str
    tables: tuple[str, ...]  # each NAME of a results-NAME.csv that it may write
    others: tuple[str, ...] = ()  # any further files

    @property
    def notebook(self) -> str:
        return f"{self.name}.ipynb"

    @property
    def extras(self) -> list[str]:
        return [*(f"results-{name}.csv" for name in self.tables), *self.others]

    @property
    def outputs(self) -> list[str]:
        return ["results.csv", *self.extras, self.notebook, "report.html"]


_IMAGES = "an image (imzML, a table of pixels, a vendor's export), several, or a sample sheet"
_ALL = [
    Method(
        "fold-change",
        purpose="estimate how much each feature differs between conditions",
        files=_IMAGES,
        example="pixels.csv --formula '~ tissue' --roi roi --subject subject",
        tables=(
            "details",
            "quality",
            "by",
            "beyond",
            "tests",
            "pairwise",
            "adjustment",
            "isotopes",
        ),
        others=("results.zip",),
    ),
    Method(
        "colocalize",
        purpose="find the features that are high in the same places",
        files=_IMAGES,
        example="section.imzML --normalise tic --top 100",
        tables=("features", "modules", "samples", "groups", "quality"),
    ),
    Method(
        "markers",
        purpose="find the features that mark one taxon",
        files="a table of intensities and a table of lineages, or one table with both",
        example="intensities.csv taxonomy.csv",
        tables=("ranks", "validation", "shuffles", "taxa", "pixels"),
    ),
    Method(
        "meet-in-the-middle",
        purpose="relate exposures, through metabolites, to disease",
        files="tables of exposures, metabolites and anything else, in that order; or one table",
        example="exposures.csv metabolites.csv samples.csv --outcome case --strata set "
        "--confounders age sex",
        tables=("mediators", "odds-ratios", "roc", "scores", "loadings", "clusters"),
    ),
    Method(
        "pls-da",
        purpose="tell classes of samples apart, and test it on held-out samples",
        files="a table of features and a table that gives each sample's class, or one with both",
        example="metabolites.csv samples.csv --label diagnosis --groups patient --log",
        tables=("classes", "predictions", "scores"),
    ),
]
METHODS = {method.name: method for method in _ALL}
