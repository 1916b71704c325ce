from stiffwatch.cli.main import main

main()
