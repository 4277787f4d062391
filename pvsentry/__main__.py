from pvsentry.cli.app import main

main()
