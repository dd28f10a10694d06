import signal


def pytest_configure():
    # A job started in the background ignores Ctrl-C, and so would the processes to which tests send it.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
