from jaxtail.cli.main import main_of_the_process

main_of_the_process()
