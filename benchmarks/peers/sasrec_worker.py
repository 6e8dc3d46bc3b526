"""Trains RecTools' SASRec and scores histories with it, in the environment of `sasrec.txt`.

The first line of input is a JSON object of `histories` and settings. Each later line is one
history, and is answered with a float32 score for every item. Items are numbered from 0.
"""

import json
import sys

import numpy as np
import pandas as pd
import torch
from rectools import Columns
from rectools.dataset import Dataset
from rectools.models import SASRecModel


def train(histories: list[list[int]], *, factors: int, length: int, epochs: int) -> SASRecModel:
    """RecTools reads only the end of a history, so long ones are cut into several."""
    pieces = [
        history[max(0, end - length - 1) : end]
        for history in histories
        for end in range(len(history), 1, -length)
    ]
    rows = [(n, item, 1.0, at) for n, piece in enumerate(pieces) for at, item in enumerate(piece)]
    model = SASRecModel(
        n_factors=factors, n_heads=2, session_max_len=length, epochs=epochs, batch_size=32, lr=0.005
    )
    return model.fit(Dataset.construct(pd.DataFrame(rows, columns=Columns.Interactions)))


def main() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr  # what the libraries print is no answer
    torch.set_num_threads(1)
    torch.manual_seed(0)
    request = json.loads(sys.stdin.readline())
    model = train(**request)
    network, length = model.torch_model.eval(), model.session_max_len
    item_count = max(map(max, request["histories"])) + 1
    row_of = model.data_preparator.item_id_map.to_internal.to_dict()
    rows = np.array([row_of.get(item, 0) for item in range(item_count)])  # 0 is padding
    with torch.no_grad():
        embeddings = network.item_model.get_all_embeddings()
        for line in sys.stdin:
            scores = np.zeros(item_count, np.float32)
            if known := [row_of[item] for item in json.loads(line) if item in row_of]:
                session = torch.tensor([([0] * length + known)[-length:]])
                query = network.encode_sessions({"x": session}, embeddings)[0, -1]
                scores = (embeddings @ query).numpy()[rows]
                scores = (scores - scores.min()) * (rows > 0)  # so that unknown items come last
            answers.write(scores.tobytes())
            answers.flush()


if __name__ == "__main__":
    main()
