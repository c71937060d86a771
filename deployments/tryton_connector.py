"""This runs `crossdock-tryton`, for schedules that name this file."""

from crossdock_tryton.__main__ import main

if __name__ == "__main__":
    main()
