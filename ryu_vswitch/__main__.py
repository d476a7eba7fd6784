import sys

from ryu_vswitch.cli.main import main

sys.exit(main())
