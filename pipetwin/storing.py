"""Run an import's readings through the monitor."""

from pipetwin_core.model.delivery import Delivery
from pipetwin_core.model.plant import Plant
from pipetwin_core.monitor import Monitor, Outcome
from pipetwin_core.store import open_store
from pipetwin_ingest.files.importer import Importer
from pipetwin_ingest.files.summary import counted


def store_readings(importer: Importer, plant: Plant) -> tuple[list[str], Outcome]:
    """Gives a summary for the user, and the outcome of all the batches together."""
    total = Outcome()
    with open_store(plant, appending=True) as store, Monitor(plant, store) as monitor:
        for readings in importer.batches():
            outcome = monitor.ingest(Delivery(readings=readings))
            total.stored += outcome.stored
            total.duplicates += outcome.duplicates
            total.late += outcome.late
            total.late_pipes |= outcome.late_pipes
            total.alerts += outcome.alerts
    summary = importer.summary
    counts = (
        f"Read {counted(summary.rows, 'row')}: {counted(total.stored, 'reading')} stored, "
        f"{total.duplicates:,} already there, {counted(summary.skipped.total, 'row')} skipped."
    )
    return [counts, *summary.describe(plant)], total
