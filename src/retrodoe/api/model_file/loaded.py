"""A pipeline whose tables rest on the stored block estimates."""

from functools import cached_property

from retrodoe.arrays import Floats
from retrodoe.fitting.blocks import BlockAdjustment
from retrodoe.fitting.passes import Responses
from retrodoe.fitting.pipeline import Pipeline


class LoadedPipeline(Pipeline):
    """A release that estimates blocks differently must still show an old file's own numbers.

    These are not fields, so a pipeline derived with `replace` estimates its blocks afresh.
    """

    block_coefficients: Floats | None = None
    block_covariance: Floats | None = None

    @cached_property
    def blocks(self) -> BlockAdjustment | None:
        blocks = super().blocks
        if blocks is not None and self.block_covariance is not None:
            blocks.unscaled_covariance = self.block_covariance
        return blocks

    @cached_property
    def response(self) -> Responses:
        return super().response

    def adjust(self, responses: Responses) -> tuple[Floats, Floats]:
        coefficients = self.block_coefficients
        if responses is not self.response or coefficients is None or self.blocks is None:
            return super().adjust(responses)
        return responses.means - self.blocks.cell_means @ coefficients, coefficients
