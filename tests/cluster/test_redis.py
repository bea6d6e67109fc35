"""Real workers on a real Redis."""

import base64
import contextlib
import json
from pathlib import Path

import yaml

from support import (
    PATIENCE,
    ROOT,
    RedisServer,
    assert_products_match,
    cli,
    done_markers,
    free_port,
    started,
    status,
    wait_for,
)


@contextlib.contextmanager
def worker(*arguments):
    with (
        Path("worker.log").open("a") as log,
        started(*arguments, stdout=log, stderr=log) as process,
    ):
        yield process
    assert RedisServer.PASSWORD not in Path("worker.log").read_text()


def all_published(store):
    return all(orbit["state"] == "published" for orbit in status(store))


def test_submit_then_work_then_run(guvi_files, redis):
    shared = ("--broker", redis.url, "--store", "store")
    result = cli("submit", *guvi_files, "absent.nc", "--output", "out", "--chunk-size", 50, *shared)
    assert result.returncode == 1 and result.stdout.count("queued as") == 8
    assert result.stderr == "daylimb: absent.nc: No such file or directory\n"
    queued = status("store")
    assert {(orbit["state"], orbit["chunks_done"]) for orbit in queued} == {("queued", 0)}
    assert [orbit["chunks_total"] for orbit in queued] == [2] + [3] * 7

    message = json.loads(redis.client.lindex("daylimb", -1))
    assert message["content-type"] == "application/json"
    assert json.loads(base64.b64decode(message["body"]))[:2] == [[queued[0]["orbit"], 0], {}]

    with worker("worker", "--concurrency", 2, *shared) as process:
        wait_for(lambda: all_published("store"))
        result = cli("run", *guvi_files, "--output", "again", "--chunk-size", 9, *shared)
        assert (result.returncode, result.stderr) == (0, "")
        process.terminate()
        assert process.wait(PATIENCE) == 0
    assert_products_match("out", guvi_files)
    assert_products_match("again", guvi_files)
    assert cli("status", *shared).stdout.count(" published ") == 16


def test_run_resends_what_redis_forgets(long_orbit_file, redis):
    shared = ("--broker", redis.url, "--store", "store")
    with (
        worker("worker", "--concurrency", 2, *shared),
        started("run", long_orbit_file, "--output", "out", "--chunk-size", 100, *shared) as run,
    ):
        wait_for(lambda: done_markers("store"))
        assert redis.client.llen("daylimb") > 0
        redis.client.flushall()
        assert run.wait(PATIENCE) == 0
    assert_products_match("out", [long_orbit_file])


def test_the_compose_files_commands_make_a_cluster(orbit_file, redis, monkeypatch):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert services["worker"]["volumes"] == services["client"]["volumes"]
    local = {"DAYLIMB_BROKER": redis.url, "DAYLIMB_STORE": "store"}
    for service in ("worker", "client"):
        assert set(services[service]["environment"]) == set(local)
    for name, value in local.items():
        monkeypatch.setenv(name, value)
    with worker(*services["worker"]["command"]):
        assert cli("run", orbit_file, "--output", "out").returncode == 0
    assert "published" in cli(*services["client"]["command"]).stdout
    assert_products_match("out", [orbit_file])


def test_a_broker_that_refuses_gets_one_line_without_the_password(orbit_file, redis):
    closed = f"redis://:{redis.PASSWORD}@127.0.0.1:{free_port()}/0"
    for url in (closed, redis.url.replace(redis.PASSWORD, f"not-{redis.PASSWORD}")):
        for command in (("submit", orbit_file, "--output", "out"), ("worker",)):
            result = cli(*command, "--broker", url, "--store", "store")
            assert result.returncode == 1 and result.stderr.count("\n") == 1
            assert "cannot use the broker" in result.stderr and redis.PASSWORD not in result.stderr
    assert status("store") == []
