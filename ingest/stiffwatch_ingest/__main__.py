from stiffwatch_ingest.cli.main import main

main()
