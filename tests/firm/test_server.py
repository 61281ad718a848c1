import subprocess
import traceback

import pytest

from meiclient import Config, ConfigError, FirmConfig, FirmUnreachable, StorageError
from meiclient.host.firm.server import Server
from meiclient.host.firm.values import decode, encode
from meiclient.ops.partial_config import load_partial
from tests.firm.servers import RealServer, SlowProxy, free_port

PORT = '{address = "127.0.0.1:1", username = "U", computer_id = "C"}'


def ping(config, timeout=1.0):
    with Server(config, timeout).client() as client:
        return client.ping()


@pytest.mark.parametrize(
    ("url", "shown", "database", "password"),
    [
        ("redis://localhost", "localhost:6379", 0, None),
        (" REDIS://[::1]:7000/3\n", "[::1]:7000", 3, None),
        ("rediss://mm:a/b@c:d%25@localhost:1/", "localhost:1", 0, "a/b@c:d%"),
        ("redis+sentinel://:x@a,b:2/main/1", "main by way of a:26379,b:2", 1, "x"),
    ],
)
def test_url_is_taken_apart(url, shown, database, password):
    address = FirmConfig(url=url, name="prod").address
    assert (str(address), address.database, address.password) == (shown, database, password)


@pytest.mark.parametrize(
    "url",
    ["hunter2", "redis://hunter2@a", "redis://u:hunter2", "redis://a/hunter2", "redis://a,b", 5],
)
def test_bad_url_is_refused_and_not_shown(url):
    with pytest.raises(ConfigError, match="url must be like") as caught:
        FirmConfig(url=url, name="prod")
    assert "hunter2" not in str(caught.value)


def test_password_comes_from_a_variable_and_stays_out_of_the_repr(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2")
    (tmp_path / "c.toml").write_text(
        f'mpids = ["MM01"]\nclouds = [{{name = "1", ports = [{PORT}]}}]\n'
        '[firm]\nurl = "rediss://:${SECRET}@localhost"\nname = "prod"\nca_file = "ca.pem"\n'
    )
    config = Config.load(tmp_path / "c.toml")
    assert (config.firm.address.password, config.firm.ca_file) == ("hunter2", tmp_path / "ca.pem")
    assert "hunter2" not in repr(config) + repr(config.firm.address)


@pytest.mark.parametrize("firm", ['firm = "URL"', '[[firm]]\nurl = "URL"\nname = "prod"'])
def test_firm_that_is_no_table_is_refused_and_not_shown(tmp_path, firm):
    text = f'mpids = ["MM01"]\nclouds = [{{name = "1", ports = [{PORT}]}}]\n{firm}'
    (path := tmp_path / "c.toml").write_text(text.replace("URL", "redis://:hunter2@localhost"))
    with pytest.raises(ConfigError, match="firm must be a table") as caught:
        Config.load(path)
    loaded = load_partial(path)
    assert (loaded.lost_firm, "hunter2" in f"{caught.value}{loaded}") == (True, False)


def test_wrong_password_is_named_as_the_cause_and_not_shown(firm_server):
    firm_server.client().config_set("requirepass", "right")
    assert ping(firm_server.config(url=firm_server.url.replace("//", "//:right@")))
    with pytest.raises(FirmUnreachable, match="password") as caught:
        ping(firm_server.config(url=firm_server.url.replace("//", "//:hunter" + "2@")))
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_frozen_slow_or_stopped_server_is_unreachable(firm_server):
    with SlowProxy(firm_server.port, 0.2) as proxy, pytest.raises(FirmUnreachable, match="Time"):
        ping(firm_server.config(url=proxy.url), 0.05)
    firm_server.freeze()
    with pytest.raises(FirmUnreachable, match="Timeout"):
        ping(firm_server.config(), 0.05)
    firm_server.stop()
    with pytest.raises(FirmUnreachable, match="refused"):
        ping(firm_server.config())


def test_server_is_found_through_a_sentinel(firm_server, tmp_path):
    settings = tmp_path / "sentinel.conf"
    settings.write_text(f"sentinel monitor main 127.0.0.1 {firm_server.port} 1\n")
    with RealServer(tmp_path, str(settings), "--sentinel") as sentinel:
        hosts = f"127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}"
        server = Server(firm_server.config(url=f"redis+sentinel://{hosts}/main/0"))
        server.run("redis.call('SET', KEYS[1], ARGV[1])", [server.key("a", 1)], "b")
    assert firm_server.client().get("test:a:1") == b"b"


@pytest.mark.slow
def test_tls_trusts_only_the_given_authority(firm_server, tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "ca.pem", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext"
    names = "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    files = "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"
    with RealServer(tmp_path, "--tls-port", str(port), *files):
        assert ping(firm_server.config(url=f"rediss://127.0.0.1:{port}", ca_file=certificate))
        with pytest.raises(FirmUnreachable, match="certificate"):
            ping(firm_server.config(url=f"rediss://127.0.0.1:{port}"))


@pytest.mark.parametrize(
    "data", [b"", b"[]", b'{"version":2}', b"[" * 60_000, b'{"version":1,"a":NaN}', b" " * 70_000]
)
def test_value_that_is_not_ours_is_refused(data):
    with pytest.raises(ValueError, match=r"."):
        decode(data)


def test_value_has_a_version_and_a_limit():
    assert encode({"a": 1}) == b'{"version":1,"a":1}'
    with pytest.raises(StorageError, match="65,536"):
        encode({"a": "x" * 70_000})
