from knockon.cli.main import main

main()
