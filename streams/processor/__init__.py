"""One run's live figures: its windows and warnings. Nothing here does I/O or reads a clock."""

from streams.processor.cell_processor import CellProcessor, Effect, Keep, Kept, Seal, planned

__all__ = ["CellProcessor", "Effect", "Keep", "Kept", "Seal", "planned"]
