"""However frames are cut and shared, each is done exactly once."""

from hypothesis import given
from hypothesis import strategies as st

from vidrestore.parallel import shares


@given(st.integers(1, 3000), st.integers(1, 40), st.integers(1, 40), st.sampled_from([1, 5]), st.randoms())
def test_every_frame_is_done_once_when_a_job_resumes_on_other_ranks(frames, earlier_ranks, ranks, step, random):
    earlier = shares.list_pending_chunks(shares.plan_chunk_starts(frames, earlier_ranks, step), [])
    finished = [chunk for chunk in earlier[:-1] if random.random() < 0.5]
    pending = shares.list_pending_chunks(shares.plan_chunk_starts(frames, ranks, step), finished)
    shared = [chunk for rank in range(ranks) for run in shares.assign_chunks(pending, rank, ranks) for chunk in run]
    assert shared == pending
    done = sorted(finished + shared, key=lambda chunk: chunk.start)
    assert [chunk.start for chunk in done] + [shares.OPEN] == [0] + [chunk.stop for chunk in done]
    assert all(chunk.start % step == 0 for chunk in done)


@given(st.integers(1, 100_000), st.integers(1, 256))
def test_a_fresh_job_gives_each_rank_one_even_run_beside_its_neighbours(frames, ranks):
    chunks = shares.list_pending_chunks(shares.plan_chunk_starts(frames, ranks, 1), [], end=frames)
    runs = [shares.assign_chunks(chunks, rank, ranks) for rank in range(min(ranks, frames))]
    lengths = [sum(map(len, run)) for (run,) in runs]
    assert sum(lengths) == frames and max(lengths) - min(lengths) <= 1
    assert max(map(len, chunks)) <= shares.LONGEST_CHUNK + 1
    assert all(shares.adjoins_next(chunks, rank, ranks) == (rank < len(runs) - 1) for rank in (0, len(runs) - 1))
