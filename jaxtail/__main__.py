from jaxtail.cli.main import main

main()
