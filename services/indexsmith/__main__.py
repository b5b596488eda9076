import gc

from indexsmith.cli.main import main


def run() -> None:
    try:
        main()
    finally:
        # Or Python would search all that is left for cycles on its way out.
        gc.freeze()


if __name__ == "__main__":
    run()
