from bench.estimation.own.worker import main

main()
