"""`symdeg verify`."""

import json as json_module
import sys
from typing import Annotated

import typer
from typer import Option

from symdeg.checks import claims, verdict
from symdeg.cli.derive import typed_model
from symdeg.cli.inputs import is_file
from symdeg.cli.output import Json, printable, progress
from symdeg.errors import DataError, ModelError
from symdeg.models.process import derive
from symdeg.models.text import parse_names, parse_params, parse_threshold
from symdeg.report.document import collecting, plain


def verify(
    source: Annotated[str, typer.Argument(help="A CSV of claims, or a model such as 'gamma(shape=28.8, rate=14.1)'.")],
    params: Annotated[str | None, Option(help="Numbers for the model's parameters, as 'a=2, b=3'.")] = None,
    threshold: Annotated[str | None, Option(help="A level, or a distribution such as 'Normal(20, 2)'.")] = None,
    quantity: Annotated[str, Option(help="Such as cdf, sf, pdf, hazard, ppf or mean.")] = "cdf",
    at: Annotated[float | None, Option(help="The time, or the probability.")] = None,
    claimed: Annotated[
        str | None,
        Option(help="The number to check, with the digits claimed; the default is our own. Or a typed formula."),
    ] = None,
    formula: Annotated[str | None, Option(help="Which derived formula the claim is for, such as lifetime_cdf.")] = None,
    names: Annotated[str | None, Option(help="Our symbols in yours, as 'shape=alpha, rate=1/theta'.")] = None,
    where: Annotated[str | None, Option(help="Symbols of a typed formula that don't vary, as 'dt=1'.")] = None,
    assume: Annotated[str | None, Option(help="Conditions on a typed formula, as 'drift > 0'.")] = None,
    tolerance: Annotated[float | None, Option(help="The relative error allowed.")] = None,
    method: Annotated[str, Option(help="The method that gives our own number.")] = "auto",
    json: Json = False,
) -> None:
    """Check numbers against a reference, or a typed formula against ours. Exits with 1 unless all hold."""
    warnings: list[str] = []
    with progress() as stage, collecting(warnings):
        if is_file(source):
            if any(option is not None for option in (params, threshold, at, claimed, formula, names, where, assume)):
                raise ModelError("A file of claims holds its own models and numbers. Leave out the other options.")
            checks = []
            for claim in claims.read_claims(source):
                stage(f"Checking row {claim.row}")
                checks.append((claim.label or f"row {claim.row}", claims.check_claims([claim], tolerance)[0]))
        elif formula is not None:
            if claimed is None or threshold is not None or at is not None:
                raise ModelError(
                    "--formula takes the typed formula as --claimed, and no --threshold or --at. To fix the threshold "
                    "or the time, give --where 'x=10, t=2'."
                )
            stage("Checking the formula")
            derived, values = derive(typed_model(source, params))[formula], parse_params(where or "")
            checks = [
                (
                    "",
                    verdict.of_formula(
                        derived, claimed, parse_names(names) if names else None, assume, values, tolerance
                    ),
                )
            ]
        elif any(option is not None for option in (names, where, assume)):
            raise ModelError("--names, --where and --assume are for a typed formula. Say which with --formula.")
        elif threshold is None:
            raise DataError(
                f"There is no file {source!r:.80}. Name a CSV of claims, or give a model with --threshold or --formula."
            )
        else:
            life = typed_model(source, params).lifetime(parse_threshold(threshold), method, rng=0)
            checks = [("", verdict.verify(life, quantity, at, claimed=claimed, tolerance=tolerance))]
    if json:
        fields = ("what", "verdict", "claimed", "error", "certainty", "how", "counterexample", "diagnosis")
        records = [
            {
                "label": label,
                "value": str(c.value),
                "reference": str(c.reference),
                **{key: getattr(c, key) for key in fields},
            }
            for label, c in checks
        ]
        print(json_module.dumps(plain({"checks": records, "warnings": warnings}), indent=2))
    else:
        for label, check in checks:
            print(printable(f"{label}: {check!r}" if label else repr(check)))
        if len(checks) > 1:
            print(f"{sum(check.ok for _, check in checks)} of {len(checks)} claims hold.")
        for warning in warnings:
            print(f"Warning: {printable(warning)}", file=sys.stderr)
    raise typer.Exit(0 if all(check.ok for _, check in checks) else 1)
