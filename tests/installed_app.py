"""What `.ci/install` runs with the oldest server packages that we allow: the app serves its page, encrypted."""

import http.client
import re
import subprocess
import sys

import psutil


def main():
    command = [sys.executable, "-u", "-c", "from dsopt.app import serve; serve(0, open_browser=False)"]
    app = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    try:
        said = ""
        while not (found := re.search(r"127\.0\.0\.1:(\d+)(/\?token=\w+)\n", said)):
            line = app.stdout.readline()
            assert line, f"the app ended:\n{said}"
            said += line
        connection = http.client.HTTPConnection("127.0.0.1", int(found[1]), timeout=600)
        connection.request("GET", found[2])
        page = connection.getresponse().read().decode()
        assert "widget-view+json" in page, page[-2000:]
        (kernel,) = [child for child in psutil.Process(app.pid).children() if "-f" in child.cmdline()]
        with open(kernel.cmdline()[kernel.cmdline().index("-f") + 1]) as ports:
            assert "curve_secretkey" in ports.read(), "the kernel's ports are not encrypted"
    finally:
        app.terminate()
        app.wait(60)


if __name__ == "__main__":
    main()
