"""What the commands do: run stages of a study, save them together, and summarise them."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from gridflex.cli import summaries
from gridflex.cli.console import say
from gridflex.procurement.check import check
from gridflex.procurement.plan import Plan, saved_form
from gridflex.procurement.procure import procure
from gridflex.results import StageOutput, require_folder, save_stages
from gridflex.solver import Binding
from gridflex.study.loading import load_study
from gridflex.study.study import inputs_of

_log = logging.getLogger(__name__)


class Run:
    """Nothing is written before `finish`, so a stage that fails leaves the folder as it was."""

    def __init__(self, source: str, changes: dict[str, Any], folder: Path | None) -> None:
        self._folder = folder
        if folder is not None:
            require_folder(folder)
        _log.info("Reading %s", source)
        self.study = load_study(source, changes)
        for notice in self.study.notices:
            say(f"Notice: {notice}", aside=True)
        self.sections = inputs_of(self.study).sections
        self._outputs: list[StageOutput] = []
        self._lines: list[str] = []

    def check(self) -> None:
        result = check(self.study)
        self._add(result._output, summaries.check_lines(result))

    def procure(self, solver: Binding, replay: Literal["costliest", "all"]) -> Plan:
        _log.info("Planning")
        plan = procure(self.study, solver=solver, replay=replay)
        self._add(saved_form(plan), summaries.plan_lines(plan))
        return plan

    def finish(self) -> None:
        if self._folder is not None:
            save_stages(self._folder, self._outputs)
            self._lines.append(f"Results are in {self._folder}")
        say("\n".join(self._lines).rstrip())

    def _add(self, output: StageOutput, lines: Iterable[str]) -> None:
        self._outputs.append(output)
        self._lines += [*lines, ""]
