import pytest

from bergm_jax.sampler.pricing import Unpriced, launches_of, price_of

# Its step gathers 1,000,000 of 100,000,000 numbers and doubles them, and then adds to a counter.
PROGRAM = """
%gathered (table: f32[100000000], places: s32[1000000]) -> f32[1000000] {
  %table = f32[100000000]{0} parameter(0)
  %places = s32[1000000]{0} parameter(1)
  %found = f32[1000000]{0} gather(%table, %places), slice_sizes={1}
  ROOT %twice = f32[1000000]{0} add(%found, %found)
}
%step (given: s32[]) -> s32[] {
  %given = s32[] parameter(0)
  %work = f32[1000000]{0} fusion(%given, %given), kind=kLoop, calls=%gathered
  ROOT %next = s32[] add(%given, %given)
}
%between (state: s32[]) -> s32[] {
  %state = s32[] parameter(0)
  ROOT %steps = s32[] while(%state), body=%step, backend_config={"known_trip_count":{"n":"4"}}
}
%test (now: s32[]) -> pred[] {
  %now = s32[] parameter(0)
  ROOT %goes_on = pred[] compare(%now, %now), direction=LT
}
ENTRY %main (start: s32[]) -> s32[] {
  %start = s32[] parameter(0)
  ROOT %all = s32[] while(%start), condition=%test, body=%between
}
"""


def test_a_kernel_takes_the_longest_of_its_launch_its_operations_and_its_traffic():
    price = price_of(PROGRAM)
    assert [each[1:] for each in price.step] == [(2e6, 12e6), (1, 12)]
    # Five steps take two turns of four, each with a test and a wait, after the first wait.
    assert price.seconds(5) == pytest.approx(1e-6 * (20 + 2 * (4 * (12 + 3) + 3 + 20)))


def test_a_product_counts_its_inner_axis_and_an_elimination_its_columns():
    program = """
ENTRY %main (left: f32[7,5], right: f32[5,3]) -> f32[3,3] {
  %left = f32[7,5]{1,0} parameter(0)
  %right = f32[5,3]{1,0} parameter(1)
  %product = f32[7,3]{1,0} dot(%left, %right), lhs_contracting_dims={1}, rhs_contracting_dims={0}
  ROOT %factors = f32[3,3]{1,0} custom-call(%product), custom_call_target="cusolver_getrf_ffi"
}
"""
    assert [each[:2] for each in launches_of(program)] == [("product", 210), *[("factors", 18)] * 3]


@pytest.mark.parametrize("opcode", ["while", "custom-call"])
def test_what_cannot_be_read_gets_no_price(opcode):
    with pytest.raises(Unpriced):
        price_of(PROGRAM.replace("s32[] add(%given, %given)", f"s32[] {opcode}(%given), body=%test"))
