from bench.control.own_estimators.worker import main

main()
