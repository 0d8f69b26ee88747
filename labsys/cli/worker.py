import argparse

from labsys.cli.django_setup import set_up_django
from labsys.cli.supervisor import end_with_supervisor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("role", choices=["bench", "simulator", "compute"])
    parser.add_argument("--bench", default="local", help="the bench computer whose rigs this worker drives")


def run(args: argparse.Namespace) -> int:
    end_with_supervisor()
    set_up_django()
    from labsys.celery import COMPUTE_QUEUE, HOUSEKEEPING_QUEUE, SIMULATOR_QUEUE, app, bench_queue

    queues, threads = {
        "bench": ([bench_queue(args.bench)], 256),
        "simulator": ([SIMULATOR_QUEUE], 64),
        "compute": ([COMPUTE_QUEUE, HOUSEKEEPING_QUEUE], 4),
    }[args.role]
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--loglevel=WARNING"]
    app.worker_main(["--quiet", "worker", "--pool=threads", f"--concurrency={threads}", "-Q", ",".join(queues), *quiet])
    return 0
